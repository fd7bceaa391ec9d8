package rewrite

// A Meter is told about how many more bytes of memory the structure of a message is going to take. It may block, and
// its error ends the reading. Buffers, whose sizes are fixed, are not reported.
type Meter func(size int) error

// Unmetered is the [Meter] for a message that needs no bound.
func Unmetered(int) error {
	return nil
}

// These estimates are in bytes.
const (
	headerLineCost = 64
	// headerByteCost is for each byte of a header. It allows for copies, and for parameters once they are parsed.
	headerByteCost = 4
	partCost       = 400
	blobCost       = 2 << 10
	// decoderCost is for an encoded attached message. It is less than that takes, because few are open at once.
	decoderCost = 64 << 10
)
