//! What must be in place before a radio can open: the library, its module, and the right to use the device.

use std::env;
use std::path::{Path, PathBuf};

use super::{Finding, Status};
use crate::io::radio_config::RadioConfig;
use crate::io::radio_family::Facts;

const INSTALL: &str =
    "apt install --no-install-recommends pkg-config libsoapysdr-dev, then build with `--features soapy`";

pub(super) fn examine(config: Option<&RadioConfig>, note: &mut impl FnMut(Finding)) {
    if cfg!(not(feature = "soapy")) {
        let status = if config.is_some() { Status::Problem } else { Status::Warning };
        return note(Finding::ok("library", "this build has no radio support").needs(status, INSTALL));
    }
    note(Finding::ok("library", "SoapySDR is linked"));
    let (modules, facts) = (modules(), config.and_then(|config| Facts::of_driver(config.argument("driver")?)));
    let listed = Finding::ok("modules", if modules.is_empty() { "none found".to_owned() } else { modules.join(", ") });
    note(match facts {
        // It may lie where only the library looks, so the device has the last word.
        Some(facts) if !modules.iter().any(|name| name.contains(facts.module)) => {
            listed.needs(Status::Warning, facts.how_to_install)
        }
        _ if modules.is_empty() => listed.needs(Status::Warning, "install your radio's soapysdr0.8-module-*"),
        _ => listed,
    });
    let is_on_usb = config.is_some_and(|config| config.argument("addr").or(config.argument("uri")).is_none());
    facts.filter(|_| is_on_usb).and_then(|facts| permission(Path::new("/"), facts)).into_iter().for_each(note);
}

fn entries(directory: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    directory.read_dir().into_iter().flatten().flatten().map(|entry| entry.path())
}

/// The names of the modules in the places where SoapySDR looks. None is loaded, for some search the network.
fn modules() -> Vec<String> {
    let usual = || ["/usr", "/usr/local", "/opt/homebrew"].map(PathBuf::from).to_vec();
    let roots = env::var_os("SOAPY_SDR_ROOT").map_or_else(usual, |root| vec![root.into()]);
    let libraries =
        roots.iter().flat_map(|root| entries(&root.join("lib")).chain(["lib", "lib64"].map(|name| root.join(name))));
    let mut places: Vec<_> = libraries.flat_map(|library| entries(&library.join("SoapySDR"))).collect();
    places.extend(env::var_os("SOAPY_SDR_PLUGIN_PATH").iter().flat_map(env::split_paths));
    let files = places.into_iter().flat_map(|place| entries(&place).chain([place])).filter(|path| path.is_file());
    let mut names: Vec<_> =
        files.filter_map(|path| Some(path.file_stem()?.to_str()?.trim_start_matches("lib").to_owned())).collect();
    names.sort();
    names.dedup();
    names
}

/// Nothing where the system does not list its USB devices as Linux does.
fn permission(root: &Path, facts: &Facts) -> Option<Finding> {
    let bus = Some(root.join("sys/bus/usb/devices")).filter(|bus| bus.is_dir())?;
    let read = |device: &Path, key: &str| Some(std::fs::read_to_string(device.join(key)).ok()?.trim().to_owned());
    let id = |device: &Path, key: &str| u16::from_str_radix(&read(device, key)?, 16).ok();
    let is_ours = |device: &PathBuf| {
        id(device, "idVendor").zip(id(device, "idProduct")).is_some_and(|ids| facts.usb_ids.contains(&ids))
    };
    let Some(device) = entries(&bus).find(is_ours) else {
        return Some(
            Finding::ok("permissions", "no such radio is on USB")
                .needs(Status::Warning, "plug it in, or try another cable or port"),
        );
    };
    let node = root.join(format!("dev/bus/usb/{:0>3}/{:0>3}", read(&device, "busnum")?, read(&device, "devnum")?));
    Some(match std::fs::OpenOptions::new().read(true).write(true).open(&node) {
        Ok(_) => Finding::ok(
            "permissions",
            format!("{} can be used, on USB at {} Mbit/s", node.display(), read(&device, "speed")?),
        ),
        Err(error) => Finding::ok("permissions", format!("{}: {error}", node.display())).needs(
            Status::Problem,
            format!("install the udev rules of {}, join the group plugdev, and plug the radio in again", facts.rules),
        ),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_radio_that_is_absent_or_cannot_be_opened_gets_its_cure() {
        let (root, facts) = (tempfile::tempdir().unwrap(), Facts::of_driver("hackrf").unwrap());
        let (device, nodes) = (root.path().join("sys/bus/usb/devices/1-2"), root.path().join("dev/bus/usb/001"));
        let text = || permission(root.path(), facts).unwrap().to_text();
        std::fs::create_dir_all(&device).and(std::fs::create_dir_all(&nodes)).unwrap();
        assert!(text().contains("plug it in"));
        for (key, value) in
            [("idVendor", "1d50"), ("idProduct", "6089"), ("busnum", "1"), ("devnum", "7"), ("speed", "480")]
        {
            std::fs::write(device.join(key), format!("{value}\n")).unwrap();
        }
        assert!(text().contains("PROBLEM") && text().contains("udev rules of libhackrf0"));
        std::fs::write(nodes.join("007"), "").unwrap();
        assert!(text().starts_with("ok") && text().contains("480 Mbit/s"));
    }
}
