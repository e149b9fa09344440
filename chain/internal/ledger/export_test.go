package ledger

var (
	DecodeRecord, HeaderOfRecord = decodeRecord, headerOfRecord
	DecodeSummary, EncodeSummary = decodeSummary, Summary.encode
	DecodeRoster, EncodeRoster   = decodeRoster, encodeRoster
)
