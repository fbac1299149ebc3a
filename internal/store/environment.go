package store

import (
	"os"
	"strings"
)

// dropKopiaVariables keeps what was set for kopia's own client, or for Corso,
// from steering the library, which offers no other way. One variable would fail
// writes on a check of the clock, and another would have each write checked slowly.
func dropKopiaVariables() error {
	for _, variable := range os.Environ() {
		// Windows ignores the case of a name.
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(strings.ToUpper(name), "KOPIA_") {
			if err := os.Unsetenv(name); err != nil {
				return err
			}
		}
	}
	return nil
}
