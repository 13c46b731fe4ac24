//! What the controller does about what it knows. Each file calls only those before it in this list:
//! `effects`, `choice`, `placement`, `helpers`, `orders`, `quarantine`, `fragments`, `jobs`, `tally`,
//! `versions`, `health`, `nodes`, `puts`, `review`, `launch`, `balance`, `moves`. `multipart` goes
//! with `versions`, and `start` with `nodes`.

mod balance;
mod choice;
mod effects;
mod fragments;
mod health;
mod helpers;
mod jobs;
mod launch;
mod moves;
mod multipart;
mod nodes;
mod orders;
mod placement;
mod puts;
mod quarantine;
mod review;
mod start;
mod tally;
mod versions;
