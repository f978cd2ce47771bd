//! The `zonegen` command.

/// Reading rows and signing allocate on all cores, which the system's allocator makes slow.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    zonegen::run(std::env::args_os())
}
