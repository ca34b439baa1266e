//! Matches a function's name, as a user writes it, against the symbols that compilers make of it.

use cpp_demangle::DemangleOptions;

/// A symbol's name in the source, with its namespaces or module, and without parameters or template arguments.
fn source_name(symbol: &str) -> String {
    if let Ok(rust) = rustc_demangle::try_demangle(symbol) {
        return format!("{rust:#}");
    }
    // A clone, such as `solve.constprop.0`, is called in place of the function.
    let plain = symbol.split('.').next().unwrap_or(symbol);
    let options = DemangleOptions::new().no_params().no_return_type();
    let cpp = cpp_demangle::Symbol::new(plain).ok().filter(|_| plain.starts_with("_Z"));
    if let Some(name) = cpp.and_then(|symbol| symbol.demangle(&options).ok()) {
        return without_template_arguments(&name);
    }
    match plain.strip_prefix("__").and_then(|fortran| fortran.split_once("_MOD_")) {
        Some((module, procedure)) => format!("{module}::{procedure}"),
        None => plain.into(),
    }
}

fn without_template_arguments(name: &str) -> String {
    let mut depth = 0u32;
    let is_outside = |&character: &char| {
        let before = depth;
        depth = (depth + u32::from(character == '<')).saturating_sub(u32::from(character == '>'));
        before == 0 && depth == 0
    };
    name.chars().filter(is_outside).collect()
}

/// `wanted` may be the symbol itself, or its name in the source with any of its innermost namespaces.
pub fn is_named(symbol: &[u8], wanted: &str) -> bool {
    let last = wanted.rsplit("::").next().unwrap_or(wanted);
    // Demangling every symbol of a large library would be slow.
    let Some(symbol) = str::from_utf8(symbol).ok().filter(|symbol| symbol.contains(last)) else { return false };
    // These parts are no calls of the function: one is jumped to, and the other is the body of a parallel region.
    if symbol != wanted && [".cold", "._omp_fn", ".omp_outlined"].iter().any(|part| symbol.contains(part)) {
        return false;
    }
    let name = source_name(symbol);
    let is_fortran = name.strip_suffix('_') == Some(wanted);
    symbol == wanted
        || name == wanted
        || is_fortran
        || name.strip_suffix(wanted).is_some_and(|outer| outer.ends_with("::"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_finds_what_each_language_makes_of_it_and_nothing_else() {
        let found = "solve solve.constprop.0 solve_ __grid_MOD_solve _Z5solvei _ZN4mesh5solveIdEEvT_ \
            _ZN4mesh5solve17h0123456789abcdefE";
        let others = "solve.cold solve._omp_fn.0 resolve solver _Z7resolvei _ZN5solve4stepEv";
        for (symbols, is_found) in [(found, true), (others, false)] {
            symbols
                .split_whitespace()
                .for_each(|symbol| assert_eq!(is_named(symbol.as_bytes(), "solve"), is_found, "{symbol}"));
        }
        assert!(is_named(b"_ZN4mesh5solveIdEEvT_", "mesh::solve") && !is_named(b"_Z5solvei", "mesh::solve"));
    }
}
