//! Which kernel a process uses: the one that `PLANARIA_KERNEL` names, or else the fastest.

use std::env;
use std::sync::LazyLock;

use super::Kernel;

const VARIABLE: &str = "PLANARIA_KERNEL";

/// A wrong name gives the fastest kernel here, and an error in [`check_kernel_choice`].
pub(super) static CHOSEN: LazyLock<Kernel> =
    LazyLock::new(|| chosen().unwrap_or_else(|_| Kernel::available().remove(0)));

/// The name of the kernel in use, such as `AVX-512 GFNI`. It is the fastest that this CPU can run,
/// unless the environment variable `PLANARIA_KERNEL` names another. All give the same bytes.
pub fn kernel_name() -> &'static str {
    CHOSEN.name
}

/// Fails, with a message for the user, if `PLANARIA_KERNEL` names no kernel that this CPU can run.
pub fn check_kernel_choice() -> Result<(), String> {
    chosen().map(drop)
}

fn chosen() -> Result<Kernel, String> {
    named(&env::var_os(VARIABLE).unwrap_or_default().to_string_lossy())
}

/// The kernel of this name, in any letter case. An empty name stands for the fastest.
pub(super) fn named(name: &str) -> Result<Kernel, String> {
    let kernels = Kernel::available();
    let names = Vec::from_iter(kernels.iter().map(|kernel| kernel.name)).join(", ");
    let is_it = |kernel: &Kernel| name.is_empty() || kernel.name.eq_ignore_ascii_case(name);
    let unknown = || format!("{VARIABLE}: this CPU has no kernel {name:?}: choose from {names}");
    kernels.into_iter().find(is_it).ok_or_else(unknown)
}
