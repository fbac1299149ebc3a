package all

import (
	"reflect"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
)

func TestFreshDriversShareOneNewSignIn(t *testing.T) {
	old, accounts := Drivers(), map[driver.Account]bool{}
	for i, d := range old.Fresh() {
		account := d.Traits().Account
		if reflect.TypeOf(d) != reflect.TypeOf(old[i]) || account != nil && account == old[i].Traits().Account {
			t.Errorf("%T became %T, or kept its sign-in", old[i], d)
		}
		if account != nil {
			accounts[account] = true
		}
	}
	if len(accounts) != 1 {
		t.Errorf("%d sign-ins, want 1", len(accounts))
	}
}
