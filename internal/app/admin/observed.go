package admin

import "cmmail/internal/mail/observed"

// ResetObserved deletes the totals of observed mail, and yields nothing.
var ResetObserved = define("reset observed", func(sys *System, _ struct{}, _ func(struct{}) error) error {
	return observed.Reset(sys.Store)
})
