package config

import "time"

// GivesUp reports whether a message that has been queued for so long gets no further try.
func (d Delivery) GivesUp(age time.Duration) bool {
	return age >= d.GiveUp.Std()
}
