//! How the command and Python write a setting that a message names.

use mchain::Setting;

/// A setting's keyword in Python. With `-` for `_`, it is also its flag, except that `meaning` is `--as`.
pub fn keyword(setting: Setting) -> &'static str {
    match setting {
        Setting::Tolerance => "tol",
        Setting::RelativeTolerance => "rtol",
        Setting::Blocks => "block_size",
        Setting::OnlyWhere => "where",
        _ => setting.into(),
    }
}

/// As in `--method gth`.
pub fn as_flag(setting: Setting, value: Option<&str>) -> String {
    let flag = if setting == Setting::Meaning { "as".into() } else { keyword(setting).replace('_', "-") };
    match (setting, value) {
        (Setting::Blocks, Some("points")) => "--point".into(),
        (_, Some(value)) => format!("--{flag} {value}"),
        (_, None) => format!("--{flag}"),
    }
}

/// As in `method="gth"`.
pub fn as_keyword(setting: Setting, value: Option<&str>) -> String {
    let keyword = keyword(setting);
    match (setting, value) {
        (Setting::Blocks, Some("points")) => "point=True".into(),
        (Setting::Entrywise | Setting::Prune, _) => format!("{keyword}=True"),
        (Setting::Measure, None) => "measures=".into(),
        (Setting::Field, Some(value)) if let Some((path, value)) = value.split_once('=') => {
            format!("set={{{path:?}: {value}}}")
        }
        (_, Some(value)) => format!("{keyword}={value:?}"),
        (_, None) => format!("{keyword}="),
    }
}

#[cfg(test)]
mod tests {
    use mchain_core::message;

    use super::*;

    #[test]
    fn each_front_end_spells_a_setting_its_own_way_and_leaves_other_text_alone() {
        for (message, expected) in [
            (
                message!["raise ", Setting::Tolerance, " or ", Setting::TimeLimit],
                ["raise --tol or --time-limit", "raise tol= or time_limit=", "raise .tolerance() or .time_limit()"],
            ),
            (Setting::Meaning.to("counts"), ["--as counts", "meaning=\"counts\"", ".meaning(Meaning::Counts)"]),
            (Setting::Field.to("a=VALUE"), ["--set a=VALUE", "set={\"a\": VALUE}", ".set(\"a\", VALUE)"]),
            (Setting::Blocks.to("points"), ["--point", "point=True", ".blocks(Blocks::Points)"]),
            (Setting::Omega.to("best"), ["--omega best", "omega=\"best\"", ".best_omega()"]),
            (message!["no state `--tol`"], ["no state `--tol`"; 3]),
        ] {
            assert_eq!([message.spelled(as_flag), message.spelled(as_keyword), message.to_string()], expected);
        }
    }
}
