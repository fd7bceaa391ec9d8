package storage

// Usage is the bytes of originals that an account has.
type Usage struct {
	Account
	Bytes int64
}

// Usage lists the accounts that have any media.
func (s *Store) Usage() (all []Usage, err error) {
	err = s.view(func(t *txn) {
		usageTable.Each(t, "", func(key string, used int64) bool {
			if account := parseAccount(key); account.Owner != "" {
				all = append(all, Usage{account, used})
			}
			return true
		})
	})
	return all, err
}
