package main

func Example() {
	main()
	// Output:
	// node 0 had 1, and has proof that the decision is 1
	// node 1 had 1, and has proof that the decision is 1
	// node 2 had 0, and has proof that the decision is 1
	// node 3 had 1, and has proof that the decision is 1
}
