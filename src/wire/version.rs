//! Versions of the vendors' clients, such as `1.0.13`.

/// Whether `declared` is below `least`. `false` if either is no version.
pub fn is_below(declared: &str, least: &str) -> bool {
    numbers(declared).zip(numbers(least)).is_some_and(|(declared, least)| declared < least)
}

/// The version that a provider's message asks for: the first one in it that is not ours, nor below it.
pub fn named_in<'a>(message: &'a str, declared: &str) -> Option<&'a str> {
    let words = message.split(|c: char| !c.is_alphanumeric() && c != '.' && c != '-');
    let mut words = words.map(|word| word.trim_matches(['v', '.']));
    words.find(|word| *word != declared && numbers(word).is_some() && !is_below(word, declared))
}

fn numbers(version: &str) -> Option<[u32; 3]> {
    let parts = version.split('.').map(|part| part.parse().ok().filter(|_| part.len() <= 9 && !part.starts_with('+')));
    parts.collect::<Option<Vec<_>>>()?.try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_compare_by_number() {
        assert!(is_below("1.0.6", "1.0.13") && !is_below("1.0.13", "1.0.13") && !is_below("nightly", "1.0.13"));
    }

    #[test]
    fn the_wanted_version_is_found_and_a_models_name_is_none() {
        for (message, wanted) in [
            ("Your version (1.0.6) is outdated. Please update to version 1.0.13 or later.", Some("1.0.13")),
            ("Minimum: \"1.0.60\"; latest:\n1.0.72", Some("1.0.60")),
            ("Needs >=v2.0.0, not 1.0.6.", Some("2.0.0")),
            ("The 'gpt-6.2.1' model requires a newer version than 1.0.6.", None),
        ] {
            assert_eq!(named_in(message, "1.0.6"), wanted);
        }
    }
}
