package driver

// SignedIn is a Driver whose Traits have an Account.
type SignedIn interface {
	// NewAccount returns a sign-in that has not been opened.
	NewAccount() Account
	// WithAccount returns the same driver with a sign-in from NewAccount.
	WithAccount(Account) Driver
}

// Fresh returns the same drivers with sign-ins of their own. A sign-in keeps the
// first settings that it is opened with and remembers a refusal, so no two
// settings files may share one, and a process that stays up needs new ones.
func (s Set) Fresh() Set {
	fresh, accounts := make(Set, len(s)), map[Account]Account{}
	for i, d := range s {
		fresh[i] = d
		if old := d.Traits().Account; old != nil {
			// A driver that cannot be given another must not go on with the shared one.
			signedIn := d.(SignedIn)
			if accounts[old] == nil {
				accounts[old] = signedIn.NewAccount()
			}
			fresh[i] = signedIn.WithAccount(accounts[old])
		}
	}
	return fresh
}
