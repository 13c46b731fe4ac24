//! The controller under every fault. `docs/reference/testing.md` says how to run more seeds and
//! how to read a failure.

mod faulty;
mod health;
mod lifetimes;
mod moves;
mod packs;
mod repairs;
mod returns;
mod routes;
mod scene;
mod seeded;
mod slices;
mod thresholds;
mod zones;
