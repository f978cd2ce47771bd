//! Where a name keeps its bytes. A full read or an import makes millions of names, and nearly all
//! are short enough to need no allocation.

/// With the tag and the length, this fills 32 bytes.
const MOST_INLINE: usize = 30;

/// The length decides the variant, so equal bytes give equal values.
#[derive(Clone, PartialEq, Eq)]
pub(super) enum NameBytes {
    /// The bytes after `length` are zero.
    Inline {
        length: u8,
        bytes: [u8; MOST_INLINE],
    },
    Boxed(Box<[u8]>),
}

impl NameBytes {
    pub fn zeroed(length: usize) -> Self {
        if length <= MOST_INLINE {
            Self::Inline {
                length: length as u8,
                bytes: [0; MOST_INLINE],
            }
        } else {
            Self::Boxed(vec![0; length].into())
        }
    }

    pub fn copy_of(bytes: &[u8]) -> Self {
        let mut copy = Self::zeroed(bytes.len());
        copy.as_mut_slice().copy_from_slice(bytes);
        copy
    }

    pub fn as_slice(&self) -> &[u8] {
        match self {
            Self::Inline { length, bytes } => &bytes[..usize::from(*length)],
            Self::Boxed(bytes) => bytes,
        }
    }

    pub fn as_mut_slice(&mut self) -> &mut [u8] {
        match self {
            Self::Inline { length, bytes } => &mut bytes[..usize::from(*length)],
            Self::Boxed(bytes) => bytes,
        }
    }
}
