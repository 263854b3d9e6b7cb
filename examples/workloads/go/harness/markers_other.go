//go:build !riscv64

package harness

// Other processors have no markers, but can run the functions.
func begin() {}
func end()   {}
