package m365

import "github.com/tidemark-backup/tidemark/internal/source/driver"

// NewAccount and each driver's WithAccount make them a driver.SignedIn.
func (t *Tenant) NewAccount() driver.Account { return &Tenant{Transport: t.Transport} }

func (d OneDrive) WithAccount(a driver.Account) driver.Driver {
	d.Tenant = a.(*Tenant)
	return d
}

func (d SharePoint) WithAccount(a driver.Account) driver.Driver {
	d.Tenant = a.(*Tenant)
	return d
}

func (d Exchange) WithAccount(a driver.Account) driver.Driver {
	d.Tenant = a.(*Tenant)
	return d
}
