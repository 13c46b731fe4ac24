//! The controller under every fault. `docs/controller.md` says how to run more seeds and how to
//! read a failure.

mod faulty;
mod health;
mod moves;
mod repairs;
mod returns;
mod scene;
mod seeded;
mod thresholds;
mod zones;
