//! The controller's real state machine, real plans and real fragments, with no sockets.
//! `docs/controller.md` says how to run more seeds and how to read a failure.

mod cluster;
mod health;
mod measurement;
mod repairs;
mod replay;
mod returns;
mod scene;
mod seeded;
mod thresholds;
