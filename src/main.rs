//! The `octoform` command.

#[global_allocator]
static ALLOCATOR: octoform::command::Allocator = octoform::command::Allocator;

fn main() -> std::process::ExitCode {
    octoform::command::run(std::env::args_os()).into()
}
