//! The machine that a benchmark runs on.

/// The CPU's name, with its family and model, which a virtual machine's name often leaves out, and
/// the features that coding kernels use.
pub(crate) fn cpu() -> String {
    let info = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let field = |name: &str| {
        let mut fields = info.lines().filter_map(|line| line.split_once(':'));
        let found = fields.find(|(key, _)| key.trim() == name);
        found.map_or("unknown", |(_, value)| value.trim())
    };
    let [name, family, model, flags] = ["model name", "cpu family", "model", "flags"].map(field);
    let features = flags.split(' ');
    let features = features.filter(|flag| ["avx2", "avx512bw", "gfni"].contains(flag));
    let features = Vec::from_iter(features).join(" ");
    let architecture = std::env::consts::ARCH;
    format!("{name}, family {family}, model {model}, {architecture} {features}")
}
