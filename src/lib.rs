//! The public interface of bc-mcp-proxy is its binary. What this library exports is for `main`, the tests and the
//! benchmarks, and may change in any release.
//!
//! Start reading at `cli::main`, then `call::Proxy::call`; docs/architecture.md has the map.

mod auth;
mod batch;
mod bc;
mod call;
mod cli;
mod console;
mod error;
mod events;
mod facts;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzz;
mod host;
mod import;
mod install;
mod journal;
mod log;
mod lookup;
mod net;
mod own_tools;
mod policy;
mod probe;
mod proof;
mod query;
mod review;
mod sandbox;
mod server;
mod settings;
mod system;
mod unite;
mod upstream;
mod values;

#[doc(hidden)]
pub use cli::main;
#[doc(hidden)]
pub use sandbox::{COMPANIES, Options as SandboxOptions, Sandbox};

#[doc(hidden)]
pub mod for_benchmarks {
    pub use crate::{
        bc::Operation,
        journal::{
            Journal,
            envelope::Envelope,
            writes::{Draft, Ending},
        },
        policy::{Facts, Party, Policy, decide, parse::parse},
        values::{clock::Timestamp, money::Money},
    };
}

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The same cases in every run. `PROPTEST_CASES` and `PROPTEST_RNG_SEED` make a longer or another one.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    let config = Config {
        failure_persistence: None,
        ..Config::default()
    };
    Config {
        rng_seed: if config.rng_seed == RngSeed::Random {
            RngSeed::Fixed(7)
        } else {
            config.rng_seed
        },
        ..config
    }
}
