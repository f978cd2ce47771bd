//! A key module that hangs, on SoftHSM2.

use std::fs::File;
use std::process::Command;

use rustix::fs::{FlockOperation, fcntl_lock};

use super::{Fault, METRICS, Watched, run_table};
use crate::harness::peers::Serve;
use crate::harness::{NS, Run, Site};

struct Signing {
    serve: Serve,
    site: Site,
    /// SoftHSM waits for a lock on each of its files before it reads it.
    locked: Vec<File>,
}

impl Watched for Signing {
    fn watched(&self) -> (&Site, &Serve) {
        (&self.site, &self.serve)
    }
}

fn start() -> Signing {
    let site = Site::on_sqlite(&format!(
        "[serve]\nlisten = [\"127.0.0.1:0\"]\n{METRICS}\n[defaults.keys.pkcs11]\n\
         module = \"/usr/lib/softhsm/libsofthsm2.so\"\ntoken = \"zones\"\npin_file = \"pin\""
    ));
    let (tokens, configuration) = (site.path("tokens"), site.path("softhsm.conf"));
    std::fs::create_dir(&tokens).unwrap();
    site.write(
        "softhsm.conf",
        format!("directories.tokendir = {}\n", tokens.display()),
    );
    site.write("pin", "1234\n");
    let mut init = Command::new("softhsm2-util");
    init.args("--init-token --free --label zones --so-pin 0000 --pin 1234".split(' '));
    Run::of(init.env("SOFTHSM2_CONF", &configuration)).exits(0);
    site.domains(&format!("one.koeln,ok,{NS},"));
    Signing {
        serve: Serve::spawn(
            site.command(&["serve"])
                .env("SOFTHSM2_CONF", &configuration),
        ),
        site,
        locked: Vec::new(),
    }
}

fn hang_the_module(signing: &mut Signing) {
    let token = std::fs::read_dir(signing.site.path("tokens"))
        .unwrap()
        .next();
    for entry in std::fs::read_dir(token.unwrap().unwrap().path()).unwrap() {
        let file = File::options()
            .write(true)
            .open(entry.unwrap().path())
            .unwrap();
        fcntl_lock(&file, FlockOperation::LockExclusive).unwrap();
        signing.locked.push(file);
    }
    signing.site.domains(&format!("two.koeln,ok,{NS},"));
}

#[test]
#[ignore = "needs SoftHSM2"]
fn a_module_that_hangs_is_a_problem_until_it_answers() {
    run_table(&[Fault {
        name: "the module hangs",
        code: "publisher_stuck",
        start,
        inject: hang_the_module,
        fix: |it| it.locked.clear(),
    }]);
}
