//! The simulated back end, from outside. The tests with faults are in `src/simulation/tests/`.

mod measurement;
mod replay;
