//! The `tieline` program.

/// It asks for huge pages, without which a large network waits on address translation.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    tieline::main(std::env::args_os())
}
