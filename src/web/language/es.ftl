### The words of the driver's pages and of statements, in Spanish.
### A language model translated them from en.ftl. No native speaker has checked them.

## Times

time-tomorrow = mañana { $time }
time-yesterday = ayer { $time }
time-weekday = { $weekday } { $time }
month-of-year = { $month } de { $year }
unit-hours = h
unit-minutes = min
weekday-1 = lunes
weekday-2 = martes
weekday-3 = miércoles
weekday-4 = jueves
weekday-5 = viernes
weekday-6 = sábado
weekday-7 = domingo
month-1 = enero
month-2 = febrero
month-3 = marzo
month-4 = abril
month-5 = mayo
month-6 = junio
month-7 = julio
month-8 = agosto
month-9 = septiembre
month-10 = octubre
month-11 = noviembre
month-12 = diciembre

## Every page

offline = Sin conexión. Puede que esto no esté actualizado.
no-answer = No hubo respuesta. Inténtelo de nuevo.
print = Imprimir o guardar
energy = Energía
price = Precio
up-to = hasta { $price }
for-energy = por { $energy }
card-number = Número de tarjeta
show-prices = Ver precios

## After scanning a charger's code

scan-free = Enchufe para empezar
scan-step-card = Enchufe el coche y acerque su tarjeta si el cargador la pide.
scan-step-start = Enchufe el coche e inicie la carga aquí. No necesita tarjeta.
scan-step-choose = Elija su carga y vea su precio en esta página.
scan-standard-price = Si no elige nada, pagará como máximo { $price }.
scan-yours = ¿Es este su coche?
scan-enter-card = Escriba el número de la tarjeta con la que empezó. Este teléfono lo recordará.
scan-continue = Continuar
scan-just-plugged = Aquí se acaba de enchufar un coche.
scan-claim = Sí, es mi coche
scan-in-use = Esta plaza está ocupada
scan-in-use-help = Si el coche es suyo, use el teléfono con el que empezó o pida un enlace al operador.
scan-book = Reservar o buscar una plaza libre
scan-your-booking = Su reserva: { $time }
scan-your-charge = Su carga en { $place }
scan-last-receipt = Su último recibo
start = Iniciar la carga
start-as-guest = Iniciar como invitado
start-waiting = Se ha pedido al cargador que empiece. Enchufe el coche si aún no lo ha hecho.

## Choosing an amount and a time

choose-title = Elija su carga
choose-amount = ¿Cuánto?
choose-more = ¿Cuánto más?
choose-time = ¿Cuándo se va?
choose-after = tras { $duration }
choose-no-bay = No hay plazas libres
choose-short = solo { $energy } para entonces
choose-lowest = mejor precio
choose-unpromised = según la potencia disponible
choose-max-price = Máximo por kWh
choose-budget = Máximo en total
choose-no-limit = Sin límite
choose-changed = Esa oferta acaba de cambiar, así que no se ha acordado nada. Estas son las nuevas.
choose-terms = Solo paga lo que cargue su coche. Lo que supere la cantidad acordada cuesta { $price }.
choose-early = El precio se mantiene si se queda hasta la hora elegida. Si se va antes, o elige una hora anterior o más energía, paga lo que habría costado esa hora, como máximo { $price }.
choose-margin = Los precios incluyen un margen de { $price }.
choose-fee = Cada sesión tiene una cuota de { $amount }, incluida en el precio de cada hora.
choose-tax = Los precios incluyen un { $percent } de impuestos.
choose-other = Otra cantidad u hora
choose-kwh = Energía en kWh
choose-leaving = Salida
choose-accept = Aceptar
choose-keep = Dejarlo como está
choose-every-time = Siempre igual: esta cantidad para esta hora, cada vez que enchufe

## A charge under way

state-charging = Cargando
state-charging-text = Su coche carga a { $power }.
state-starting = Iniciando
state-starting-text = La carga empezará enseguida.
state-done = Listo
state-done-text = Su coche tiene lo que pidió.
state-idle-text = Su coche ya no carga. Está lleno o se ha pausado solo.
state-unauthorized = Tarjeta no aceptada
state-unauthorized-text = Esta tarjeta no puede cargar aquí. Consulte al operador.
state-refused = Sin cargar
state-refused-text = La energía cuesta ahora más de lo que aceptó. Elija de nuevo para ver los precios actuales.
state-waiting = En espera
wait-price = La energía será más barata más tarde.
wait-peak = La carga se reparte en el tiempo, lo que mantiene el precio bajo.
wait-circuit = Hay mucha demanda, así que los coches cargan por turnos.
wait-grid = La red ha pedido a esta instalación que consuma menos durante un tiempo.
wait-turn = Aún no es el turno de su coche.
wait-until = Inicio previsto de la carga: { $time }.
charge-title = Su carga
charge-of = de { $energy }
charge-ready-by = Listo para
charge-agreed = Precio acordado
charge-price-for = { $price } por { $energy }
charge-planned-for = Previsto para
charge-battery = Batería
charge-cost = Coste hasta ahora
charge-guessed = La hora es una estimación. Si se va antes, indíquelo.
charge-unpromised = Su coche carga cuando hay potencia libre, así que la cantidad no está garantizada.
charge-beyond = Más allá de la cantidad prometida, su coche carga cuando hay potencia libre, hasta { $energy }.
charge-plan = Carga prevista
charge-broken = Lo sentimos: no hubo potencia suficiente para terminar a tiempo. Solo paga lo que recibió su coche.
charge-change = Cambiar cantidad u hora
charge-stop = Detener la carga
charge-stop-question = ¿Detener la carga ahora? Solo paga lo que ha cargado su coche.
charge-stop-sent = Se ha pedido al cargador que se detenga.

## The receipt

receipt-title = Su recibo
receipt-provisional = El cargador no ha enviado su última lectura, así que esto aún puede cambiar.
receipt-started = Inicio
receipt-ended = Fin
receipt-stay = Duración
receipt-site = Instalación
receipt-number = Número de recibo
bill-promised = Al precio acordado
bill-auction = A precios de subasta
bill-standard = Al precio estándar
bill-early = Descuento devuelto por una hora anterior
bill-margin = Margen
bill-fee = Cuota por sesión
bill-tax = Impuestos ({ $percent })
bill-energy-at = { $energy } a { $price }
bill-so-far = Hasta ahora
bill-total = Total
bill-rounding = Redondeo

## Booking ahead

book-title = Reservar
book-arrival = ¿Cuándo llegará?
book-recommended = ¿Ya está aquí? Le recomendamos la plaza
book-none-free = Ahora no hay plazas libres.
book-arriving = Llegada: { $time }.
book-change = Cambiar
book-button = Reservar
booked-title = Su plaza está reservada
booked-bay = Su plaza
booked-arrive = Llegada
booked-leave = Salida
booked-help = Enchufe a más tardar: { $time }. Inicie con su tarjeta. Si otro coche sigue en su plaza, esta página le mostrará una libre.
booked-cancel = Cancelar la reserva
booked-cancel-question = ¿Cancelar esta reserva?
booked-cancelled = Reserva cancelada
booked-cancelled-text = No debe nada por ella.
booked-lapsed = Reserva caducada
booked-lapsed-text = Su coche no llegó a tiempo y la plaza se liberó. No debe nada.
booked-lost = Sin reserva
booked-lost-text = No se le pudo guardar ninguna plaza.

## A resident's own pages

home-title = Mi carga
home-linked = Este teléfono está vinculado a su tarjeta. Nunca tendrá que escribir su número.
home-scan = Para cargar, enchufe el coche y escanee el código de su cargador.
home-charge-at = Cargar en { $place }
home-statements = Sus extractos
home-forget = Desvincular este teléfono
home-forget-question = ¿Desvincular este teléfono de su tarjeta?
home-forgotten = Este teléfono ya no está vinculado a ninguna tarjeta.
week-title = Siempre igual
week-help = Indique una vez cuánto necesita y para cuándo. Cada vez que enchufe, la carga se planifica para la siguiente de estas horas, al mejor precio.
week-every-day = Guardar para todos los días
week-each-day = Ajustar cada día por separado
week-empty-day = Deje un día vacío para no guardar nada en él.
week-save = Guardar
week-saved = Guardado. Se aplica desde la próxima vez que enchufe.
week-now = Todos los días: { $energy }, hora { $time }
week-clear = Borrar estos horarios

## The monthly statement

statement-title = Extracto de carga
statement-seller = Vendedor
statement-tax-id = NIF: { $id }
statement-driver = Cliente
statement-card = Tarjeta { $card }
statement-no-card = Sin tarjeta o borrado
statement-session = N.º
statement-charger = Cargador
statement-meter-start = Lectura inicial
statement-meter-stop = Lectura final
statement-amount = Importe
statement-units = Las lecturas están en kWh y las horas son las de { $zone }. Cada sesión pertenece al mes en que terminó.
statement-uncertain = Falta la primera o la última lectura, o no es coherente, así que la energía procede de las demás lecturas.
statement-running = Este mes no ha terminado, así que puede haber más sesiones.
statement-none = Ninguna sesión terminó en este mes.
statement-net = Base imponible
statement-tax = IVA { $rate }
statement-no-tax = No se han aplicado impuestos.
statement-csv = Descargar en CSV

## What can go wrong

problem-title = No ha funcionado
problem-not-yours = Esta carga no existe en este teléfono. Escanee el código de su cargador.
problem-unknown-code = No hay ningún cargador con este código.
problem-unknown-link = Este enlace no es válido o ha sido sustituido. Pida uno nuevo al operador.
problem-observing = Esta instalación aún no ofrece opciones. Enchufe y cargue como siempre.
problem-claimed = Aquí ya no hay ningún coche esperando a su conductor.
problem-other-card = Esta carga se inició con otra tarjeta.
problem-amount = La cantidad debe ser mayor que 0 y como máximo 1000 kWh.
problem-no-choice = Elija cuándo se va.
problem-time = Elija una hora dentro de los próximos siete días.
problem-week = Cada día necesita una cantidad y una hora, o ninguna de las dos.
problem-bookings = Ya tiene tres reservas. Cancele una primero.
problem-full = A esa hora está todo ocupado. Pruebe con otra hora.
problem-no-guests = Los invitados no pueden iniciar una carga aquí. Use una tarjeta o pida un enlace al operador.
problem-start = El cargador no ha empezado. Compruebe que el cable está enchufado e inténtelo de nuevo.
problem-too-many = Demasiados intentos. Espere unos minutos.
problem-unavailable = Ahora no hay conexión con el cargador o la instalación. Inténtelo de nuevo en un momento.
problem-invalid = Algo de lo que ha escrito no es válido. Revíselo.
problem-other = Eso no es posible ahora. Vuelva a escanear el código de su cargador.
