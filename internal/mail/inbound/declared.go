package inbound

// isDeclaredBelow reports whether the SIZE that a client has declared rules out a file, or a whole message, of a
// threshold's size. Knowing that spares mail with a few photos their trial extraction. SIZE is an estimate
// (RFC 1870), so it gets a margin. A client that understates it only has its file left attached.
func isDeclaredBelow(declared, threshold int64) bool {
	const roomForOurFields = 4 << 10
	return declared > 0 && declared < threshold-threshold/10-roomForOurFields
}
