#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| hansel_fuzz::targets::nfd_conf(bytes));
