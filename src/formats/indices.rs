//! Lists of indices, written as in Python.

use crate::domain::{Error, Result};
use crate::formats::refusal::quoted;

/// The distinct indices below `count` that a list such as `0:96,100` or `::-1` names. `name` is the argument.
pub fn parse(name: &str, list: &str, count: usize) -> Result<Vec<usize>> {
    let refuse = |why: String| Error::invalid(format!("{name} is {}; {why}", quoted(list)));
    let (mut indices, mut seen) = (Vec::new(), vec![false; count]);
    for item in list.split(',') {
        let Some((first, end, step)) = slice(item, count as i64) else {
            return Err(refuse("write indices and ranges as in Python, such as 0:96,100 or ::-1".into()));
        };
        let mut next = first;
        while (end - next).signum() == step.signum() {
            let Some(index) = usize::try_from(next).ok().filter(|&index| index < count) else {
                return Err(refuse(format!("there are {count}, numbered from 0, so {next} is not one of them")));
            };
            if std::mem::replace(&mut seen[index], true) {
                return Err(refuse(format!("it has {index} twice, so list that once")));
            }
            indices.push(index);
            next += step;
        }
    }
    if indices.is_empty() {
        return Err(refuse("it is empty, since a range includes its start and excludes its end".into()));
    }
    Ok(indices)
}

/// (first, end, step).
fn slice(item: &str, count: i64) -> Option<(i64, i64, i64)> {
    let number = |part: &str| match part.trim() {
        "" => Some(None),
        digits => digits.parse::<i32>().ok().map(|value| Some(i64::from(value))),
    };
    let place = |index: i64| if index < 0 { index + count } else { index };
    let (first, end, step) = match item.split(':').map(number).collect::<Option<Vec<_>>>()?[..] {
        [Some(index)] => return Some((place(index), place(index) + 1, 1)),
        [first, end] => (first, end, 1),
        [first, end, step] if step != Some(0) => (first, end, step.unwrap_or(1)),
        _ => return None,
    };
    let whole = if step > 0 { (0, count) } else { (count - 1, -1) };
    Some((first.map_or(whole.0, place), end.map_or(whole.1, place), step))
}

/// Writes indices in the form that [`parse`] reads.
pub fn describe(indices: &[usize]) -> String {
    let runs = indices.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [only] => only.to_string(),
        _ => format!("{}:{}", run[0], run[0] + run.len()),
    });
    runs.collect::<Vec<_>>().join(",")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_mean_what_they_do_in_python() {
        for (list, expected) in [
            ("0:3,5", vec![0, 1, 2, 5]),
            ("::-1", vec![5, 4, 3, 2, 1, 0]),
            ("1::2", vec![1, 3, 5]),
            ("-2:", vec![4, 5]),
            ("4:1:-2", vec![4, 2]),
        ] {
            assert_eq!(parse("channels", list, 6).unwrap(), expected, "{list}");
        }
        assert_eq!(describe(&[0, 1, 2, 5]), "0:3,5");
    }

    #[test]
    fn a_list_is_never_trimmed_to_fit() {
        for list in ["0:7", "6", "-7", "1,1", "3:3", "::0", "1-3", "", "0:99999999999"] {
            assert!(parse("channels", list, 6).unwrap_err().detail.starts_with("channels is"), "{list}");
        }
    }
}
