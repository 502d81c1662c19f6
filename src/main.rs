//! The `gpcsd` binary.

#[global_allocator]
static ALLOCATOR: gpcsd::internals::Metered = gpcsd::internals::Metered;

fn main() -> std::process::ExitCode {
    gpcsd::internals::main()
}
