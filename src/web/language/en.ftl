### The words of the driver's pages and of statements, in English.
### The other files are translations of this one.

## Times

time-tomorrow = { $time } tomorrow
time-yesterday = { $time } yesterday
time-weekday = { $time } on { $weekday }
month-of-year = { $month } { $year }
unit-hours = h
unit-minutes = min
weekday-1 = Monday
weekday-2 = Tuesday
weekday-3 = Wednesday
weekday-4 = Thursday
weekday-5 = Friday
weekday-6 = Saturday
weekday-7 = Sunday
month-1 = January
month-2 = February
month-3 = March
month-4 = April
month-5 = May
month-6 = June
month-7 = July
month-8 = August
month-9 = September
month-10 = October
month-11 = November
month-12 = December

## Every page

offline = No connection. This may be out of date.
no-answer = No answer came. Please try again.
print = Print or save
energy = Energy
price = Price
up-to = up to { $price }
for-energy = for { $energy }
card-number = Card number
show-prices = Show prices

## After scanning a charger's code

scan-free = Plug in to start
scan-step-card = Plug in, and show your card if the charger asks for one.
scan-step-start = Plug in, then start here. You need no card.
scan-step-choose = Choose your charge and see its price, here on this page.
scan-standard-price = If you choose nothing, you pay at most { $price }.
scan-yours = Is this your car?
scan-enter-card = Enter the number of the card that you started with. This phone will remember it.
scan-continue = Continue
scan-just-plugged = A car has just been plugged in here.
scan-claim = Yes, this is my car
scan-in-use = This bay is in use
scan-in-use-help = If the car is yours, use the phone that you started with, or ask the site's staff for a link.
scan-book = Book ahead, or find a free bay
scan-your-booking = Your booking for { $time }
scan-your-charge = Your charge at { $place }
scan-last-receipt = Your last receipt
start = Start charging
start-as-guest = Start as a guest
start-waiting = The charger was asked to start. Plug in now, if you have not yet.

## Choosing an amount and a time

choose-title = Choose your charge
choose-amount = How much?
choose-more = How much more?
choose-time = When will you leave?
choose-after = after { $duration }
choose-no-bay = No bay is free
choose-short = only { $energy } by then
choose-lowest = lowest price
choose-unpromised = as power allows
choose-max-price = Most per kWh
choose-budget = Most in all
choose-no-limit = No limit
choose-changed = That offer has just changed, so nothing was agreed. Here are the new ones.
choose-terms = You pay only for what your car takes. Anything beyond the agreed amount costs { $price }.
choose-early = The price holds if you stay until the time that you choose. If you leave earlier, or change to an earlier time or more energy, you pay what that time would have cost, at most { $price }.
choose-margin = Prices include a margin of { $price }.
choose-fee = Each session has a fee of { $amount }, which the prices for each time include.
choose-tax = Prices include { $percent } tax.
choose-other = Another amount or time
choose-kwh = Energy in kWh
choose-leaving = Leaving at
choose-accept = Accept
choose-keep = Leave it as it is
choose-every-time = The same every time: this amount by this time of day, whenever I plug in

## A charge under way

state-charging = Charging
state-charging-text = Your car is taking { $power }.
state-starting = Starting
state-starting-text = Power is on its way to your car.
state-done = Done
state-done-text = Your car has what you asked for.
state-idle-text = Your car is taking no more. It is full, or has paused by itself.
state-unauthorized = Card not accepted
state-unauthorized-text = This card cannot charge here. Please ask the site's staff.
state-refused = Not charging
state-refused-text = Power now costs more than you agreed to. Choose again to see today's prices.
state-waiting = Waiting
wait-price = Power is cheaper later.
wait-peak = Charging is spread out over time, which keeps the price down.
wait-circuit = The site is busy, so cars take turns.
wait-grid = The grid has asked this site to use less for a while.
wait-turn = It is not your car's turn yet.
wait-until = Charging is planned for { $time }.
charge-title = Your charge
charge-of = of { $energy }
charge-ready-by = Ready by
charge-agreed = Agreed price
charge-price-for = { $price } for { $energy }
charge-planned-for = Planned for
charge-battery = Battery
charge-cost = Cost so far
charge-guessed = The time is our guess. If you leave sooner, please tell us.
charge-unpromised = Your car gets power as it is free, so the amount is not guaranteed.
charge-beyond = Beyond the promised amount, your car gets power as it is free, up to { $energy }.
charge-plan = Planned charging
charge-broken = Sorry: the site had too little power to be ready in time. You pay only for what your car got.
charge-change = Change amount or time
charge-stop = Stop charging
charge-stop-question = Stop charging now? You pay only for what your car took.
charge-stop-sent = The charger was asked to stop.

## The receipt

receipt-title = Your receipt
receipt-provisional = The charger has not sent its last reading, so this may still change.
receipt-started = Plugged in
receipt-ended = Finished
receipt-stay = Stay
receipt-site = Site
receipt-number = Receipt number
bill-promised = At the agreed price
bill-auction = At auction prices
bill-standard = At the standard price
bill-early = Discount given back for an earlier time
bill-margin = Margin
bill-fee = Session fee
bill-tax = Tax ({ $percent })
bill-energy-at = { $energy } at { $price }
bill-so-far = So far
bill-total = Total
bill-rounding = Rounding

## Booking ahead

book-title = Book ahead
book-arrival = When will you arrive?
book-recommended = Here now? We recommend bay
book-none-free = No bay is free just now.
book-arriving = Arriving at { $time }.
book-change = Change
book-button = Book
booked-title = You are booked
booked-bay = Your bay
booked-arrive = Arrive at
booked-leave = Leave at
booked-help = Plug in by { $time } and start with your card. If another car is still in your bay, this page will show you a free one.
booked-cancel = Cancel booking
booked-cancel-question = Cancel this booking?
booked-cancelled = Booking cancelled
booked-cancelled-text = You owe nothing for it.
booked-lapsed = Booking lapsed
booked-lapsed-text = Your car did not come in time, so the bay was let go. You owe nothing.
booked-lost = Not booked
booked-lost-text = No bay could be held for you.

## A resident's own pages

home-title = My charging
home-linked = This phone is tied to your card. You never need to type its number.
home-scan = To charge, plug in and scan the code on your charger.
home-charge-at = Charge at { $place }
home-statements = Your statements
home-forget = Untie this phone
home-forget-question = Untie this phone from your card?
home-forgotten = This phone is no longer tied to a card.
week-title = The same every time
week-help = Say once how much you need, and by when. Each time you plug in, your car is planned for the next of these times, at the lowest price.
week-every-day = Save for every day
week-each-day = Set each day separately
week-empty-day = Leave a day empty to save nothing for it.
week-save = Save
week-saved = Saved. It applies from your next plug-in.
week-now = Every day: { $energy } by { $time }
week-clear = Forget these times

## The monthly statement

statement-title = Charging statement
statement-seller = Seller
statement-tax-id = Tax number: { $id }
statement-driver = Driver
statement-card = Card { $card }
statement-no-card = No card, or erased
statement-session = No.
statement-charger = Charger
statement-meter-start = Meter at start
statement-meter-stop = Meter at end
statement-amount = Amount
statement-units = Meter readings are in kWh, and times are those of { $zone }. A session belongs to the month in which it ended.
statement-uncertain = The charger's first or last reading is missing or out of line, so the energy comes from its other readings.
statement-running = This month has not ended, so more sessions may follow.
statement-none = No session ended in this month.
statement-net = Before tax
statement-tax = Tax at { $rate }
statement-no-tax = No tax was charged.
statement-csv = Download as CSV

## What can go wrong

problem-title = That did not work
problem-not-yours = There is no such charge on this phone. Please scan the code on your charger.
problem-unknown-code = There is no charger with this code.
problem-unknown-link = This link is not valid, or has been replaced. Please ask the site's staff for a new one.
problem-observing = This site offers no choices yet. Just plug in, and charge as usual.
problem-claimed = No car is waiting for its driver here any more.
problem-other-card = This charge was started with another card.
problem-amount = The amount must be above 0 and at most 1000 kWh.
problem-no-choice = Please choose when you will leave.
problem-time = Please choose a time within the next seven days.
problem-week = Each day needs both an amount and a time, or neither.
problem-bookings = You have three bookings already. Please cancel one first.
problem-full = The site is full then. Please try another time.
problem-no-guests = Guests cannot start a charge here. Please use a card, or ask the site's staff for a link.
problem-start = The charger did not start. Check that the cable is plugged in, and try again.
problem-too-many = That was too many tries. Please wait a few minutes.
problem-unavailable = The charger or the site cannot be reached just now. Please try again in a moment.
problem-invalid = Something that you entered is not possible. Please check it.
problem-other = That is not possible now. Please scan the code on your charger again.
