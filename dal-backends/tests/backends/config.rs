//! Reading `dal.toml` and the environment.

use std::time::Duration;

use dal_backends::config::{Period, Secret, Size};
use dal_backends::memory::MemoryTier;
use dal_backends::{Config, Registry};
use dal_core::{Packing, Result};

fn parse(text: &str, variables: &[(&str, &str)]) -> Result<Config> {
    Config::parse(
        "/store",
        text,
        variables.iter().map(|&(name, value)| (name.into(), value.into())),
    )
}

fn error(text: &str) -> String {
    parse(text, &[])
        .and_then(|config| Registry::default().compose(&config))
        .err()
        .expect("an error")
        .to_string()
}

fn paths(config: &Config) -> Vec<String> {
    let paths = config.local_paths().into_iter().filter(|path| !path.ends_with("areas/work"));
    paths.map(|path| path.display().to_string()).collect()
}

#[test]
fn an_empty_file_is_the_default() {
    let config = parse("", &[]).unwrap();
    assert_eq!((config.settings.max_size, config.settings.packing), (1 << 30, Packing::Direct));
    assert!(config.settings.close_at.is_some());
    assert_eq!(
        paths(&config),
        [
            "/store/staging",
            "/store/index.redb",
            "/store/tiers/display",
            "/store/tiers/preservation",
            "/store"
        ]
    );
}

#[test]
fn tiers_and_a_table_of_another_kind_replace_the_default_whole() {
    let text = "[index]\nkind = 'memory'\n[staging]\npath = '/fast'\n[tiers.nas]\nrole = 'preservation'\nkind = 'fs'\npath = '/nas'";
    assert_eq!(paths(&parse(text, &[]).unwrap()), ["/fast", "/nas", "/store"]);
}

#[test]
fn variables_override_the_file_and_stay_text() {
    let text = "[containers]\nmax_size = 5\n[tiers.Off-site]\nrole = 'preservation'\nkind = 'fs'\npath = 'a'";
    let variables = [
        ("DAL_CONTAINERS__MAX_SIZE", "2 KiB"),
        ("DAL_CONTAINERS__MIN_COPIES", "1"),
        ("DAL_TIERS__OFF_SITE__PATH", "007"),
        ("DAL_STAGING__PATH", "true"),
        ("DAL_INDEX__KIND", "memory"),
        ("DAL_TOKEN", "not a key"),
    ];
    let config = parse(text, &variables).unwrap();
    assert_eq!((config.settings.max_size, config.settings.min_copies), (2048, Some(1)));
    assert_eq!(paths(&config), ["/store/true", "/store/007", "/store"]);
    assert!(Registry::default().compose(&config).is_ok());
}

#[test]
fn a_mistake_is_named_beside_what_would_be_right() {
    let tier = "[tiers.a]\nrole = 'preservation'\n";
    for (text, words) in [
        (
            "[containers]\nmaxsize = 1",
            "unknown key containers.maxsize; the known keys are max_size, packing",
        ),
        ("[container]", "unknown key container; the known keys are containers, staging"),
        (
            "[index]\nkind = 'sqlite'",
            "[index]: unknown kind \"sqlite\"; the known kinds are memory, ",
        ),
        (
            "[containers]\npacking = 'late'",
            "containers.packing is \"late\", and must be one of direct, deferred",
        ),
        ("[containers]\nmax_size = '1,5 GB'", "containers.max_size: \"1,5 GB\" is no size"),
        ("[containers]\nclose_at = 'evenings'", "no cron pattern"),
        ("[containers]\ntime_zone = 'Mars/Olympus'", "Mars/Olympus"),
        ("[audit]\nevery = 90", "audit.every: \"90\" is no period"),
        (
            &format!("{tier}kind = 'fs'\npath = 'a'\npth = 'b'"),
            "unknown key tiers.a.pth; the known keys are path, write_once, kind, role",
        ),
        (&format!("{tier}kind = 'fs'"), "[tiers.a] needs the key `path`"),
        (tier, "[tiers.a] needs a `kind`"),
        ("\n\nsize = ", "line 3 is not valid TOML"),
    ] {
        assert!(error(text).contains(words), "{}", error(text));
    }
}

#[test]
fn sizes_and_periods_are_read_as_people_write_them() {
    for (text, bytes) in [
        ("10GB", 10_000_000_000),
        ("10 GiB", 10 << 30),
        ("1.5 gb", 1_500_000_000),
        (" 4\u{A0}KiB ", 4096),
        ("77", 77),
    ] {
        assert_eq!(text.parse::<Size>().unwrap().0, bytes, "{text}");
    }
    for (text, hours) in [
        ("90d", 2160),
        ("90 days", 2160),
        ("90 Days", 2160),
        ("12h", 12),
        ("2 weeks", 336),
        ("1 year", 8760),
    ] {
        assert_eq!(text.parse::<Period>().unwrap().0, Duration::from_hours(hours), "{text}");
    }
    assert!("-3 days".parse::<Period>().is_err() && "-1 GB".parse::<Size>().is_err());
}

#[test]
fn the_file_may_have_a_byte_order_mark_crlf_or_utf_16() {
    let text = "# Größe\r\n[containers]\r\nmax_size = \"3 KiB\"\r\n";
    let utf16 = |mark: &str, bytes: fn(u16) -> [u8; 2]| {
        format!("{mark}{text}").encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let folder = tempfile::tempdir().unwrap();
    for bytes in [
        text.into(),
        format!("\u{FEFF}{text}").into(),
        utf16("\u{FEFF}", u16::to_le_bytes),
        utf16("\u{FEFF}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
    ] {
        std::fs::write(folder.path().join("dal.toml"), bytes).unwrap();
        assert_eq!(Config::load(&folder).unwrap().settings.max_size, 3072);
    }
    std::fs::write(folder.path().join("dal.toml"), b"\n# Gr\xF6\xDFe").unwrap();
    assert!(
        Config::load(&folder)
            .unwrap_err()
            .to_string()
            .contains("line 2 is neither UTF-8 nor UTF-16")
    );
}

#[test]
fn a_kind_of_ones_own_is_composed_like_any_other_and_its_secret_never_shows() {
    #[derive(serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Keys {
        password: Secret,
        slots: u8,
    }
    let registry = Registry::default().tier("robot", |options| {
        let Keys { password, slots } = options.parse()?;
        assert_eq!(
            (password.expose(), slots, format!("{password:?}")),
            ("hunter2", 4, "(secret)".into())
        );
        Ok(MemoryTier::default())
    });
    let text = |rest: &str| format!("[tiers.a]\nrole = 'preservation'\nkind = 'robot'\n{rest}");
    let config = parse(&text("slots = 4"), &[("DAL_TIERS__A__PASSWORD", "hunter2")]).unwrap();
    assert!(registry.compose(&config).is_ok() && !format!("{config:?}").contains("hunter2"));
    for wrong in [
        "password = hunter2",
        "password = \"hunter2",
        "password = 'x'\nslots = 'hunter2'",
        "pasword = 'hunter2'",
    ] {
        let error =
            parse(&text(wrong), &[]).and_then(|config| registry.compose(&config)).err().unwrap();
        assert!(!error.to_string().contains("hunter2"), "{error}");
    }
}
