//! The `zonegen` command.

fn main() -> std::process::ExitCode {
    zonegen::run(std::env::args_os())
}
