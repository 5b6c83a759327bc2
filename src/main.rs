//! The `tieline` program.

fn main() -> std::process::ExitCode {
    tieline::main(std::env::args_os())
}
