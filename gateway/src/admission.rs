//! How many puts and gets run at once.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::GatewayError;

/// Puts and gets that move data at once. Each holds a few stripes in memory.
const MAX_TRANSFERS: usize = 32;
/// Puts and gets in hand, counting those that wait their turn.
const MAX_REQUESTS: usize = 1024;
const TURN_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(60);

/// Bounds the puts and gets in hand, and so the gateway's memory.
pub(crate) struct Admissions {
    requests: Arc<Semaphore>,
    transfers: Arc<Semaphore>,
}

impl Default for Admissions {
    fn default() -> Self {
        Self {
            requests: Arc::new(Semaphore::new(MAX_REQUESTS)),
            transfers: Arc::new(Semaphore::new(MAX_TRANSFERS)),
        }
    }
}

impl Admissions {
    pub(crate) async fn turn(&self) -> Result<[OwnedSemaphorePermit; 2], GatewayError> {
        let request = self
            .requests
            .clone()
            .try_acquire_owned()
            .map_err(|_| GatewayError::Busy)?;
        match tokio::time::timeout(TURN_TIMEOUT, self.transfers.clone().acquire_owned()).await {
            Ok(Ok(transfer)) => Ok([request, transfer]),
            _ => Err(GatewayError::Busy),
        }
    }
}
