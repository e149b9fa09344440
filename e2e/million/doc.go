// Package million measures the CPU that one real node spends on a height of a million
// validators, which a few scripted neighbours feed it on loopback. It has no code but its
// tests, which need Linux. TOMBOLA_LONG=1 adds the measurement, beside an earlier commit,
// and TOMBOLA_MILLION_CACHE names a file that keeps the heights, which take minutes to draw.
package million
