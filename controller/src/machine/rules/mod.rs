//! What the controller does about what it knows. Each file calls only those before it here:
//! `effects`, `placement`, `fragments`, `jobs`, `versions`, `nodes`, `puts`, `review`, `launch`.

mod effects;
mod fragments;
mod jobs;
mod launch;
mod nodes;
mod placement;
mod puts;
mod review;
mod versions;
