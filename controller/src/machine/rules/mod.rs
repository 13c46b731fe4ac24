//! What the controller does about what it knows. Each file calls only those before it in this list:
//! `effects`, `placement`, `helpers`, `orders`, `quarantine`, `fragments`, `jobs`, `versions`,
//! `health`, `nodes`, `puts`, `review`, `launch`.

mod effects;
mod fragments;
mod health;
mod helpers;
mod jobs;
mod launch;
mod multipart;
mod nodes;
mod orders;
mod placement;
mod puts;
mod quarantine;
mod review;
mod versions;
