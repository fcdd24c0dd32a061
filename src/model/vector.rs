//! Runs plain Rust with the widest vector instructions that the processor has.
//!
//! A kernel is written once, as loops over arrays, and is compiled for each set. The portable one is
//! SSE2 on x86-64 and NEON on aarch64. Rust neither fuses nor reorders arithmetic, so all agree.

#![allow(unsafe_code, reason = "the calls into code for one kind of processor")]

/// A set of vector instructions that this processor has. Only [`Self::available`] makes one.
#[derive(Clone, Copy)]
pub struct Instructions(Set);

#[derive(Clone, Copy)]
enum Set {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

impl Instructions {
    /// Lists the sets that this processor has, the widest last.
    pub fn available() -> impl Iterator<Item = Self> {
        let sets = [
            (Set::Portable, true),
            #[cfg(target_arch = "x86_64")]
            (Set::Avx2, is_x86_feature_detected!("avx2")),
            #[cfg(target_arch = "x86_64")]
            (
                Set::Avx512,
                is_x86_feature_detected!("avx512bw") && is_x86_feature_detected!("avx512vl"),
            ),
        ];
        sets.into_iter().filter_map(|(set, is_there)| is_there.then_some(Self(set)))
    }

    pub fn best() -> Self {
        Self::available().last().unwrap_or(Self(Set::Portable))
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            Set::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Set::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Set::Avx512 => "avx512",
        }
    }

    /// The width of a vector in bytes.
    pub fn bytes(self) -> usize {
        match self.0 {
            Set::Portable => 16,
            #[cfg(target_arch = "x86_64")]
            Set::Avx2 => 32,
            #[cfg(target_arch = "x86_64")]
            Set::Avx512 => 64,
        }
    }

    /// Runs a kernel with these instructions. The closure, and all that it calls, must be
    /// `#[inline(always)]`.
    pub fn run(self, kernel: impl FnOnce()) {
        match self.0 {
            Set::Portable => kernel(),
            // SAFETY: `available` has found AVX2.
            #[cfg(target_arch = "x86_64")]
            Set::Avx2 => unsafe { with_avx2(kernel) },
            // SAFETY: `available` has found both parts of AVX-512.
            #[cfg(target_arch = "x86_64")]
            Set::Avx512 => unsafe { with_avx512(kernel) },
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn with_avx2(kernel: impl FnOnce()) {
    kernel();
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512bw,avx512vl")]
fn with_avx512(kernel: impl FnOnce()) {
    kernel();
}
