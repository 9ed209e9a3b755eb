//! `dal` with only what the default store needs, which builds in a fraction of the time.

fn main() -> std::process::ExitCode {
    dal_commands::run(dal_backends::Registry::default(), std::env::args_os().collect())
}
