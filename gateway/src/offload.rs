//! Coding on a thread that may block, unless handing it over would cost more than the work.

use planaria_coding::Code;
use planaria_wire::blocking;

/// The matrices of a code whose stripes have this few symbols are quick to make and to apply.
const FEW_SYMBOLS: usize = 64;
const FEW_BYTES: u64 = 16 << 10;

/// Runs `work`, which codes so many bytes of an object or prepares to.
pub(crate) fn coding<T, W>(code: &Code, bytes: u64, work: W) -> impl Future<Output = T> + use<T, W>
where
    T: Send + 'static,
    W: FnOnce() -> T + Send + 'static,
{
    let is_light = bytes <= FEW_BYTES && code.stripe_bytes() <= FEW_SYMBOLS * code.symbol_bytes();
    async move {
        if is_light {
            work()
        } else {
            blocking(work).await
        }
    }
}
