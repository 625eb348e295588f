// One lane's share of a slice's product with a vector. An absent entry has the value 0.
{
    let end = MATRIX_starts(slice + 1u);
    for (var at = MATRIX_starts(slice) + lane; at < end; at += lanes) {
        let entry = MATRIX(at);
        inflows[WHICH] += times(bitcast<f32>(entry.y), VECTOR(entry.x));
    }
}
