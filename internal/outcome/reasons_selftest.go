package outcome

// The reasons for which a self-test cannot give an answer.
const (
	NothingToTry      Reason = "nothing to try"
	NoRoomForSelfTest Reason = "no room for a self-test"
)
