//! Intel's ISA-L, through its C interface.
//!
//! Its kernels are looked up when the benchmark runs, since each version has different ones.

#![allow(unsafe_code, reason = "it calls a C library")]

use std::ffi::{CStr, c_char, c_int, c_void};
use std::mem::transmute;
use std::ptr;

use super::peers::{MAX_SHARDS, Routine};
use super::sample::Aligned;

type Init = unsafe extern "C" fn(k: c_int, rows: c_int, matrix: *const u8, tables: *mut u8);
type Encode = unsafe extern "C" fn(
    length: c_int,
    k: c_int,
    rows: c_int,
    tables: *const u8,
    inputs: *const *const u8,
    outputs: *const *mut u8,
);

#[link(name = "isal")]
unsafe extern "C" {
    fn ec_init_tables(k: c_int, rows: c_int, matrix: *const u8, tables: *mut u8);
    fn ec_encode_data(
        length: c_int,
        k: c_int,
        rows: c_int,
        tables: *const u8,
        inputs: *const *const u8,
        outputs: *const *mut u8,
    );
}

fn function(name: &CStr) -> Option<*mut c_void> {
    // SAFETY: the name ends in a zero.
    let address = unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) };
    (!address.is_null()).then_some(address)
}

/// The version of the library that was loaded, and whether it has kernels for GFNI.
pub(super) fn version() -> String {
    // SAFETY: this is the function's type in `isal_api.h`, and it returns a static string.
    let version = function(c"isal_get_version_str").map(|address| unsafe {
        let version = transmute::<*mut c_void, unsafe extern "C" fn() -> *const c_char>(address);
        CStr::from_ptr(version()).to_string_lossy().into_owned()
    });
    let version = version.or_else(version_of_file);
    let gfni = function(c"ec_init_tables_gfni").map_or("without", |_| "with");
    let version = version.as_deref().unwrap_or("of unknown version");
    format!("{version}, {gfni} GFNI kernels")
}

/// Older versions do not name themselves, but version 2.N is the file `libisal.so.2.0.N`.
fn version_of_file() -> Option<String> {
    let maps = std::fs::read_to_string("/proc/self/maps").ok()?;
    let (_, rest) = maps.split_once("libisal.so.2.0.")?;
    Some(format!("2.{}", rest.lines().next()?))
}

/// The library's own choice of kernel, and each other one that it has for this CPU.
fn kernels() -> Vec<(&'static str, Init, Encode)> {
    let chosen: (_, Init, Encode) = ("its own choice", ec_init_tables, ec_encode_data);
    #[cfg(target_arch = "x86_64")]
    let [avx2, avx512, gfni] = [
        is_x86_feature_detected!("avx2"),
        is_x86_feature_detected!("avx512bw") && is_x86_feature_detected!("avx512vl"),
        is_x86_feature_detected!("gfni"),
    ];
    #[cfg(not(target_arch = "x86_64"))]
    let [avx2, avx512, gfni] = [false; 3];
    let (matrices, nibbles) = match function(c"ec_init_tables_gfni") {
        Some(matrices) => (Some(matrices), function(c"ec_init_tables_base")),
        None => (None, function(c"ec_init_tables")),
    };
    let [wide, narrow] = [avx512, avx2].map(|width| matrices.filter(|_| width && gfni));
    let named = [
        ("AVX-512 GFNI", wide, c"ec_encode_data_avx512_gfni"),
        ("AVX2 GFNI", narrow, c"ec_encode_data_avx2_gfni"),
        (
            "AVX-512",
            nibbles.filter(|_| avx512),
            c"ec_encode_data_avx512",
        ),
        ("AVX2", nibbles.filter(|_| avx2), c"ec_encode_data_avx2"),
    ];
    // SAFETY: each variant has the type of the function that chooses among them.
    let found = named.into_iter().filter_map(|(name, init, encode)| unsafe {
        let init = transmute::<*mut c_void, Init>(init?);
        Some((
            name,
            init,
            transmute::<*mut c_void, Encode>(function(encode)?),
        ))
    });
    found.chain([chosen]).collect()
}

/// Each kernel, with its tables ready for a matrix of k columns.
pub(super) fn routines(matrix: &[u8], k: usize) -> Vec<Routine> {
    let rows = matrix.len() / k;
    let routine = |(kernel, init, encode): (_, Init, Encode)| {
        let mut tables = Aligned::zeroed(32 * matrix.len());
        // SAFETY: no kernel has more than 32 bytes of table for each element.
        unsafe {
            init(
                k as c_int,
                rows as c_int,
                matrix.as_ptr(),
                tables.as_mut_ptr(),
            )
        };
        Routine::new(kernel, move |inputs, outputs| {
            assert_eq!((inputs.len(), outputs.len()), (k, rows));
            let length = inputs[0].len();
            let (mut from, mut to) = ([ptr::null(); MAX_SHARDS], [ptr::null_mut(); MAX_SHARDS]);
            (0..k).for_each(|at| from[at] = inputs[at][..length].as_ptr());
            (0..rows).for_each(|at| to[at] = outputs[at][..length].as_mut_ptr());
            let [length, k, rows] = [length, k, rows].map(|count| count as c_int);
            // SAFETY: there are k inputs and `rows` outputs of `length` bytes, as the tables expect,
            // and the CPU has the kernel's instructions.
            unsafe { encode(length, k, rows, tables.as_ptr(), from.as_ptr(), to.as_ptr()) }
        })
    };
    kernels().into_iter().map(routine).collect()
}
