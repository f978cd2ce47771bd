//! sqlx's errors in words for an operator.

use rustls::CertificateError;

/// The message alone. sqlx would add a line number of PostgreSQL's C source, which misleads.
pub fn plain(cause: &sqlx::Error) -> String {
    if let Some(fault) = tls_fault(cause) {
        return fault;
    }
    match cause {
        sqlx::Error::Database(error) => error.message().to_owned(),
        sqlx::Error::Io(error) if error.kind() == std::io::ErrorKind::UnexpectedEof => {
            "the server has closed the connection".to_owned()
        }
        sqlx::Error::Io(error) => error.to_string(),
        other => other.to_string(),
    }
}

/// What rustls found wrong, with a remedy; `None` for any other error.
pub fn tls_fault(error: &sqlx::Error) -> Option<String> {
    let cause: &rustls::Error = match error {
        sqlx::Error::Io(error) => error.get_ref()?.downcast_ref()?,
        sqlx::Error::Tls(error) => error.downcast_ref()?,
        _ => return None,
    };
    let rustls::Error::InvalidCertificate(fault) = cause else {
        return Some(format!(
            "TLS failed ({cause}); check the server's TLS settings and the client's certificate"
        ));
    };
    // rustls hands on these two faults of its certificate library only in a box.
    let details = format!("{fault:?}");
    let remedy = match fault {
        _ if details.contains("UnsupportedCertVersion") => {
            return Some(
                "the server's or the client's TLS certificate is an X.509 version 1 certificate, \
                 and zonegen needs version 3; issue it again with a subjectAltName extension, or \
                 set sslmode=disable"
                    .to_owned(),
            );
        }
        _ if details.contains("CaUsedAsEndEntity") => {
            "give the server a certificate with basicConstraints=CA:FALSE"
        }
        CertificateError::UnknownIssuer => "set sslrootcert to the certificate of the server's CA",
        CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. } => {
            "the certificate must have the url's host as a subjectAltName; the common name is \
             not enough"
        }
        _ => "replace the certificate",
    };
    Some(format!(
        "the server's TLS certificate is refused ({fault}); {remedy}"
    ))
}
