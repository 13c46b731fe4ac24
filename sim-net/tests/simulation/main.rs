//! The simulated back end, from outside. The tests with faults are in `src/simulation/tests/`.

mod links;
mod measurement;
mod placement;
mod reads;
mod replay;
