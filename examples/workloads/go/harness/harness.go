// Package harness holds what the Go functions share: their size, their region
// of interest and their way to fail.
package harness

import (
	"fmt"
	"os"
)

// Size picks one of the two by the command line.
func Size(small, full int) int {
	if len(os.Args) == 1 {
		return full
	}
	if len(os.Args) > 2 || os.Args[1] != "small" {
		fmt.Fprintf(os.Stderr, "usage: %s [small]\n", os.Args[0])
		os.Exit(2)
	}
	return small
}

// Measure runs handler once, as the region of interest.
func Measure(handler func()) {
	begin()
	handler()
	end()
}

// Check ends the program with the complaint unless ok.
func Check(ok bool, complaint string) {
	if !ok {
		fmt.Fprintln(os.Stderr, "wrong answer:", complaint)
		os.Exit(1)
	}
}

// Must ends the program if there is an error.
func Must(err error) {
	if err != nil {
		Check(false, err.Error())
	}
}
