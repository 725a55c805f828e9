//! Runs writes side by side.

use futures_util::future::join_all;

use crate::error::Result;

/// Awaits all `writes`, and returns the first one's error if any fails. A failure cancels no other write, since the
/// outcome of one that is given up is not known.
pub async fn side_by_side<T>(
    writes: impl IntoIterator<Item = impl Future<Output = Result<T>>>,
) -> Result<Vec<T>> {
    join_all(writes).await.into_iter().collect()
}
