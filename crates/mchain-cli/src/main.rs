//! The `mchain` command.

fn main() -> std::process::ExitCode {
    mchain_cli::main()
}
