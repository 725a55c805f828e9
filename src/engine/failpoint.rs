//! Named places at which a test can crash the daemon, with `FAILPOINTS=name=return`.
//!
//! Only the tests turn on the `fail` crate's feature. In every other build, these functions are empty.

/// Reads `FAILPOINTS`. They hold until the result is dropped.
pub fn arm_failpoints() -> Option<fail::FailScenario<'static>> {
    fail::has_failpoints().then(fail::FailScenario::setup)
}

/// Ends the process as SIGKILL would, with no destructor run.
#[inline]
pub fn failpoint(_name: &str) {
    fail::fail_point!(_name, |_| std::process::exit(137));
}
