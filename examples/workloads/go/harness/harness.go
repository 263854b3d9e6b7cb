// Package harness holds what the Go functions share: their size, their region
// of interest and their way to fail.
package harness

import (
	"fmt"
	"os"
	"strings"
)

// arguments are those that no choice has taken.
var arguments, usage = os.Args[1:], os.Args[0]

func refuse() {
	fmt.Fprintf(os.Stderr, "usage: %s [small|paper]\n", usage)
	os.Exit(2)
}

// Choice takes the first argument, which has to be one of these.
func Choice(names ...string) string {
	usage += " " + strings.Join(names, "|")
	for _, name := range names {
		if len(arguments) > 0 && arguments[0] == name {
			arguments = arguments[1:]
			return name
		}
	}
	refuse()
	return ""
}

// Size goes by the command line. The paper's scale is five times the full size.
func Size(small, full int) int {
	size, isKnown := map[string]int{"": full, "small": small, "paper": 5 * full}[strings.Join(arguments, " ")]
	if !isKnown {
		refuse()
	}
	return size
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
