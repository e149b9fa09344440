package main

func Example() {
	main()
	// Output:
	// Ada was here
	// Grace was here
}
