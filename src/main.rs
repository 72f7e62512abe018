//! The `otfs` program.

fn main() -> std::process::ExitCode {
    otfs_modem::internal::main()
}
