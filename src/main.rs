//! The `wattbid` command.

fn main() -> std::process::ExitCode {
    wattbid::cli::main()
}
