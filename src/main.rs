//! The `otfs` program.

fn main() -> std::process::ExitCode {
    // UHD would write its O, U and L over the dashboard. Its messages still come, through SoapySDR.
    for (name, value) in [("UHD_LOG_FASTPATH_DISABLE", "1"), ("UHD_LOG_CONSOLE_LEVEL", "off")] {
        if std::env::var_os(name).is_none() {
            // SAFETY: there is no other thread yet.
            unsafe { std::env::set_var(name, value) };
        }
    }
    otfs_modem::internal::main()
}
