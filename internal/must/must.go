// Package must turns an error into a panic. It is for tests, and for errors that the
// caller has ruled out; never for input from outside.
package must

// Get returns the value if there is no error.
func Get[T any](value T, err error) T {
	Do(err)
	return value
}

// Do returns if there is no error.
func Do(err error) {
	if err != nil {
		panic(err)
	}
}
